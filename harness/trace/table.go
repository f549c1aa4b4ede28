package trace

import (
	"errors"
	"io"
)

func readTable(io.Reader, Options, *builder) error {
	return errors.New("it is neither a pcap nor a pcapng capture")
}
