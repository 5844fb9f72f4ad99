"""The one exception tree. Every message is written for the user and names the cause."""


class RoadtwinError(Exception):
    """Base of every error that roadtwin raises on purpose."""


class InputError(RoadtwinError):
    """A file, scenario or setting that cannot be used."""


class UploadError(RoadtwinError):
    """A file that was not accepted for upload, or did not arrive."""


class PolicyError(RoadtwinError):
    """A policy that cannot be loaded, or whose answer cannot be used."""
