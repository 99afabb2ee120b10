"""The ways in which users act on a daemon: HTTP, and the command line."""

import json
import urllib.error
import urllib.request

from streamstage.cli.main import make_app


def send(daemon, method, path, body=None, headers=None):
    """The status, and the reply: parsed if it is JSON."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    headers = {"Content-Type": "application/json", **(headers or {})}
    request = urllib.request.Request(f"http://{daemon.http}{path}", data, headers, method=method)
    try:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, None, 60)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        text = reply.read().decode(errors="replace")
        is_json = reply.headers.get_content_type() == "application/json"
        return reply.status, json.loads(text) if is_json else text


def ok(daemon, method, path, body=None):
    status, reply = send(daemon, method, path, body)
    assert status == 200, reply
    return reply


def bed_of(daemon):
    return daemon.json("/api/beds")["beds"][0]


def command(*arguments):
    """In this process, which is far quicker; a user's mistake raises UserError."""
    make_app(arguments[0])(list(map(str, arguments)), standalone_mode=False)
