"""What twins do: take reports, decide, and answer their readers."""
