"""Certificates, users and the audit log."""
