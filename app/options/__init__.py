"""Every setting of the application, declared once, and which settings combine."""
