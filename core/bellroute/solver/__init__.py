"""The best oracle, classical and entangled strategies, with the bounds that certify them."""
