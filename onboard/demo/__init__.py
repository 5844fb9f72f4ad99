"""The task of `roadtwin demo`: reading road signs. It needs the extra `demo`."""
