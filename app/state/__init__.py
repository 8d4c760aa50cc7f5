"""Keys and state files: what each end keeps on disk across a restart."""
