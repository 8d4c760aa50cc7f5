"""The shore: sending, the operators and the gateway for ground stations."""
