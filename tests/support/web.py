import threading
from contextlib import contextmanager
from urllib.parse import urljoin

import requests
import uvicorn

from lenspair.web.app import create_app
from lenspair.web.server import listen, url_of


@contextmanager
def serving(settings, database):
    """Run the application on loopback, and yield a session that takes paths."""
    server = uvicorn.Server(uvicorn.Config(create_app(settings, database), log_config=None))
    with listen("127.0.0.1:0") as listener, requests.Session() as session:
        url, request = url_of(listener), session.request
        session.request = lambda method, path, **options: request(
            method, urljoin(url, path), **options
        )
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield session
        finally:
            server.should_exit = True
            thread.join()
