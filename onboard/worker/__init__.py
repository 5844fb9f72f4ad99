"""`roadtwin worker`: an inference server for plain Python functions."""
