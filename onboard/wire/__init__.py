"""The Open Inference Protocol (KServe v2) over HTTP, as the vehicle and the worker both speak it."""
