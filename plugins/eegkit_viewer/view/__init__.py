"""The browser viewer: a small server on loopback, and the page that it feeds."""
