"""The parts of a `Vehicle`: its twin's advice, its servers, and the dispatcher that follows the one to the other."""
