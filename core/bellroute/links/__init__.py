"""Physical links: their memory, published examples, and the file that describes one."""
