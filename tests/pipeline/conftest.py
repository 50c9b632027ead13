import sys
import urllib.request
from dataclasses import dataclass

import pytest
from harness import free_port, listening, running, wait_for


@dataclass(frozen=True)
class Bucket:
    """s3://results on a stand-in for S3, which a process reaches with `env`."""

    endpoint: str

    @property
    def env(self):
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": "dummy-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }

    def request(self, method, query=""):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(urllib.request.Request(f"{self.endpoint}/results{query}", method=method)) as answer:
            return answer.read().decode()

    def listing(self):
        return self.request("GET", "?list-type=2")


@pytest.fixture
def bucket(tmp_path):
    port = free_port()
    with (
        (tmp_path / "moto.log").open("w") as log,
        running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], stderr=log),
    ):
        wait_for(lambda: listening(port))
        made = Bucket(f"http://127.0.0.1:{port}")
        made.request("PUT")
        yield made
