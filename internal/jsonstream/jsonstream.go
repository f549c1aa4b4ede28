// Package jsonstream reads the JSON messages of Open vSwitch's daemons, and
// refuses one that is too long before it has filled the memory.
package jsonstream

import (
	"encoding/json"
	"fmt"
	"io"
)

// Decoder reads one JSON value after another.
type Decoder struct {
	// Limit is the most bytes that one value may have.
	Limit int64

	source  io.LimitedReader
	decoder *json.Decoder
}

// NewDecoder returns a decoder of values of up to limit bytes.
func NewDecoder(r io.Reader, limit int64) *Decoder {
	d := &Decoder{Limit: limit, source: io.LimitedReader{R: r}}
	d.decoder = json.NewDecoder(&d.source)
	return d
}

// Decode reads the next value. After an error the decoder is of no more use.
func (d *Decoder) Decode(value any) error {
	d.source.N = d.Limit
	err := d.decoder.Decode(value)
	if err != nil && d.source.N == 0 {
		return fmt.Errorf("the message is longer than the limit of %d MiB", d.Limit>>20)
	}
	return err
}
