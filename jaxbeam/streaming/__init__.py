"""What goes on beside a live stream: checking its channels, tracking, learning and separating."""
