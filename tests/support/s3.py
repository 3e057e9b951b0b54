"""moto's S3 server on loopback. Its clients get dummy keys and its address, so none looks for any other."""

import itertools
import os
import re
import subprocess
import sys

from tests.support.command import until

KEY = "dummy-key"
ENVIRONMENT = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_DEFAULT_REGION": "us-east-1",
    "NO_PROXY": "127.0.0.1",
}
# `moto_server` would import every service that it has.
_SERVER = """
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple
run_simple("127.0.0.1", 0, create_backend_app("s3"), threaded=True)
"""


class Moto:
    """A context manager."""

    def __init__(self, folder):
        self.log = folder / "moto.log"
        self._numbers = itertools.count()

    def __enter__(self):
        import botocore.session
        import moto  # noqa: F401

        with self.log.open("w") as log:
            words, environment = [sys.executable, "-c", _SERVER], os.environ | ENVIRONMENT
            self._process = subprocess.Popen(words, stdout=log, stderr=log, env=environment)
        until(lambda: "Running on" in self.log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, self.log.read_text()
        self.port = int(re.search(r"Running on http://127.0.0.1:(\d+)", self.log.read_text())[1])
        keys = {"aws_access_key_id": KEY, "aws_secret_access_key": KEY}
        address = {"endpoint_url": f"http://127.0.0.1:{self.port}", "region_name": "us-east-1"}
        self.client = botocore.session.Session().create_client("s3", **keys, **address)
        return self

    def __exit__(self, *error):
        self.client.close()
        self._process.kill()
        self._process.wait()

    def new_bucket(self):
        self.client.create_bucket(Bucket=(name := f"bucket{next(self._numbers)}"))
        return name

    def table(self, bucket, port=None):
        options = {"key": KEY, "secret": KEY, "endpoint_url": f"http://127.0.0.1:{port or self.port}"}
        return {"url": f"s3://{bucket}", "options": options}

    def put(self, bucket, key, data):
        self.client.put_object(Bucket=bucket, Key=key, Body=data)

    def keys(self, bucket):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=bucket)
        return {item["Key"]: item for page in pages for item in page.get("Contents", ())}

    def get(self, bucket, key):
        return self.client.get_object(Bucket=bucket, Key=key)["Body"].read()

    def contents(self, bucket):
        return {key: self.get(bucket, key) for key in self.keys(bucket)}

    def uploads(self, bucket):
        """Those that are unfinished."""
        return [upload["Key"] for upload in self.client.list_multipart_uploads(Bucket=bucket).get("Uploads", ())]
