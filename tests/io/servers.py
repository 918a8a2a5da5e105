"""A web server on this machine, with a login, ranges and a small part of OPeNDAP, to stand in for a data archive."""

import base64
import contextlib
import http.server
import re
import struct
import threading
from urllib.parse import parse_qs, unquote

import xarray as xr

SECRET = "s3cr3t"


class Archive(http.server.BaseHTTPRequestHandler):
    """Serves a folder with no listings. It wants `SECRET` as a token, as a password or in the header X-Key."""

    def do_GET(self):
        path, _, query = unquote(self.path).partition("?")
        parameters = parse_qs(query)
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        if path.startswith("/dodsC/"):
            return self.answer_opendap(path.removeprefix("/dodsC/"), query)
        if SECRET not in (*parameters.get("token", []), login.partition(":")[2], self.headers.get("X-Key")):
            return self.send_error(401)
        file = self.server.folder / (parameters["file"][0] if path == "/get" else path[1:])
        if not file.is_file():
            return self.send_error(404)
        first, _, last = self.headers.get("Range", "bytes=0-").removeprefix("bytes=").partition("-")
        self.answer(file.read_bytes()[int(first) : int(last) + 1 if last else None], 206 if last else 200)

    do_HEAD = do_GET

    def answer_opendap(self, path, query):
        name, _, kind = path.rpartition(".")
        if kind not in ("dds", "das", "dods"):
            return self.send_error(400)
        ds = self.server.datasets[name]
        if kind == "das":
            rows = [f'{name} {{ String units "{ds[name].units}"; }}\n' for name in ds.variables]
            return self.answer(f"Attributes {{\n{''.join(rows)}}}\n".encode())
        chosen = {}
        for item in query.split(",") if query else ds.variables:
            cuts = [[int(number) for number in cut.split(":")] for cut in re.findall(r"\[(.*?)\]", item)]
            key = tuple(slice(cut[0], cut[-1] + 1, cut[1] if len(cut) == 3 else 1) for cut in cuts)
            name = item.partition("[")[0]
            chosen[name] = ds.variables[name][key]
        text = "Dataset {\n"
        for name, variable in chosen.items():
            text += f"Float64 {name}{''.join(f'[{dim} = {size}]' for dim, size in variable.sizes.items())};\n"
        body = (text + "} a;\n").encode()
        if kind == "dods":
            body += b"Data:\n"
            for variable in chosen.values():
                body += struct.pack(">2i", variable.size, variable.size) + variable.values.astype(">f8").tobytes()
        self.answer(body)

    def answer(self, body, status=200):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(folder, datasets: dict[str, xr.Dataset]):
    """Yield the host and port at which the files of `folder` are served, and the `datasets` under /dodsC/."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Archive) as server:
        server.folder = folder
        server.datasets = datasets
        # A client hangs up once it has seen that a file exists.
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
