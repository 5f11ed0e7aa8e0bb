"""What the pages' forms change. Each function runs on the daemon's loop, and raises UserError."""

import math
import time
from collections.abc import Mapping

from pvedge.errors import UserError
from pvedge.language import translatable
from pvedge.outputs.output import Context
from pvedge.sources.answers import end_of, request_of
from pvedge.topics import MAX_NAME_LENGTH


def answer(context: Context, site: str, form: Mapping[str, str], incident: str) -> None:
    until = form.get("until") if form.get("answer") == "known" else None
    fields = {"incident": incident, "answer": form.get("answer"), "until": until, "note": form.get("note")}
    context.answering.answer(site, request_of(fields, time.time(), context.settings.timezone))


def change_site(context: Context, site: str, form: Mapping[str, str]) -> None:
    durable, string, action = context.durable, form.get("string", ""), form.get("action")
    keys = [key for key in durable.monitor.strings() if key[0] == site and string in ("", key[1])]
    if not keys:
        raise UserError(translatable("No such string"))
    if action == "rename":
        name = " ".join(form.get("name", "").split())
        if len(name) > MAX_NAME_LENGTH:
            problem = translatable("A name has at most {count} characters.")
            raise UserError(problem.format(count=MAX_NAME_LENGTH))
        context.answering.rename((site, string), name)
    elif action in ("share", "unshare"):
        context.answering.share(site, action == "share")
    elif action in ("pause", "resume"):
        text = form.get("until") if action == "pause" else None
        until = end_of(text, time.time(), context.settings.timezone) if text else math.inf
        for key in keys:
            durable.pause(key, until if action == "pause" else 0.0)
    elif action == "relearn":
        for key in keys:
            durable.relearn(key)
    else:
        raise UserError(translatable("The form is out of date. Open the page again."))
