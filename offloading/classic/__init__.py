"""The model of three actions in whole slots, which released policies were trained on. Its results never change."""
