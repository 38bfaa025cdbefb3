"""What a solve tells a person: its log, and the sizes and times in its messages."""
