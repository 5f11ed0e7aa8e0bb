# The Home Assistant add-on. It lies here because the Supervisor builds an add-on from its own folder.
name: pvedge
version: 0.1.0
slug: pvedge
description: Tells you when a PV string makes less than it should
arch: [aarch64, amd64]
homeassistant_api: true
services: ["mqtt:want"]
ingress: true
ingress_port: 9478
panel_icon: mdi:solar-power
panel_title: pvedge
map:
  - type: addon_config
    read_only: false
backup: cold  # a copy of a database in use may be torn
timeout: 60
