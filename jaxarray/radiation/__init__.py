"""What the ports radiate (`Response`), where that is looked at (`Domain`), and what drives them (`Feed`)."""
