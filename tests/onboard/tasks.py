"""A function for workers in processes of their own."""

import hashlib


def digest(frame, number):
    if number % 97 == 96:
        raise LookupError(number)
    return {"number": number, "sha": hashlib.sha256(frame).hexdigest()}
