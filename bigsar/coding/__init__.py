"""The codec: block-adaptive quantisers, and the packets that hold their codes."""
