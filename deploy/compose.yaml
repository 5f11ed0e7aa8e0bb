# Put the pages' password in the file http_password beside this one, and run: docker compose up -d
services:
  pvedge:
    build: ..
    restart: unless-stopped
    user: pvedge
    init: true
    cap_drop: [ALL]
    ports: ["9478:9478"]
    volumes: ["data:/data"]
    secrets: [http_password]
    environment:
      PVEDGE_HTTP__PASSWORD_FILE: /run/secrets/http_password
    stop_grace_period: 60s

volumes:
  data:

secrets:
  http_password:
    file: http_password
