"""XDF, the recordings of the Lab Streaming Layer."""
