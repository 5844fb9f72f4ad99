"""The paper's rules: three actions, one task at a time, whole slots, and a twin that is never out of date."""
