"""What `roadtwin demo` runs: servers in processes of their own, and vehicles behind emulated links."""
