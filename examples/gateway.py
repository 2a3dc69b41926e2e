"""Send a scan or a folder of images to the service: python gateway.py URL SCAN OUTPUT"""

import os
import sys

from api_schemas.jobs import JobState
from service.client import Client

url, scan, output = sys.argv[1:]
with Client(url, token=os.environ.get("GFMARTINI_TOKEN")) as client:
    job = client.submit(scan)
    job = client.wait(job.id, lambda now: print(f"{now.slices_done} of {now.slices_total} slices"))
    if job.state is not JobState.SUCCEEDED:
        sys.exit(f"The job {job.state}. {job.error or ''}")
    client.download(job.id, output)
    for warning in job.warnings:
        print("Warning:", warning)
