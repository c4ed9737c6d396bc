"""Ask one stored day a question. The answer has its own step and tables, and degrades nothing."""
