"""One file a symptom: `examine` says what a reading shows of it, and `describe` names its cause."""
