"""From files and overrides to frozen, validated objects. Hydra goes no further in than this."""
