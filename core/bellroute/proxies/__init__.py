"""Policies as nginx and HAProxy configurations, and what those proxies log."""
