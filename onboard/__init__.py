"""What runs in a real vehicle, and the worker that it sends tasks to."""

from offloading.errors import UploadError
from onboard.car.calls import Attempt, Call
from onboard.car.links import Link
from onboard.car.uploading.handle import Delivery, Upload
from onboard.car.uploading.s3 import S3
from onboard.vehicle import Vehicle
from onboard.wire.codecs import Codec, Jpeg

__all__ = ["S3", "Attempt", "Call", "Codec", "Delivery", "Jpeg", "Link", "Upload", "UploadError", "Vehicle"]
