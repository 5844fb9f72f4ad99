"""The service's side of `offloading.experience`: what it is asked, what it is taught, and how replicas share it."""
