import contextlib
import http.server
import re
import threading
from pathlib import Path

import pytest

import zvertex


class WholeFiles(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


class ByteRanges(WholeFiles):
    def do_GET(self):
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        file = Path(self.translate_path(self.path))
        if not wanted or not file.exists():
            super().do_GET()
            return
        body = file.read_bytes()[int(wanted[1]) : int(wanted[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextlib.contextmanager
def serving(handler):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("handler", [ByteRanges, WholeFiles])
def test_http_on_loopback(path, toy, handler):
    with serving(handler) as address:
        assert zvertex.read(f"{address}/{path}", chunk_size=20).z.tolist() == toy.z.tolist()
        with pytest.raises(zvertex.DataError, match=r"absent\.root: there is no such file"):
            zvertex.read(f"{address}/absent.root")
