"""The service's side of `offloading.classic.experience`: what it is asked, what it is taught, and how replicas share it."""
