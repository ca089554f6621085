"""The Ray engine. Nothing else imports `ray`."""
