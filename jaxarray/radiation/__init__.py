"""What the ports radiate (`Response`), where that is evaluated (`Domain`), and what drives them (`Feed`)."""
