"""What tests share: helpers, independent physics, file writers, and stand-ins for the services."""
