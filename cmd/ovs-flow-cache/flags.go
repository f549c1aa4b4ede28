package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// byteSize is a flag such as 100KB or 128MiB.
type byteSize int64

func (*byteSize) Type() string { return "SIZE" }

func (b *byteSize) String() string {
	format := humanize.IBytes
	if *b%1000 == 0 {
		format = humanize.Bytes
	}
	return strings.ReplaceAll(format(uint64(*b)), " ", "")
}

func (b *byteSize) Set(text string) error {
	const largest = 1 << 50
	n, err := humanize.ParseBytes(text)
	// The parser drops commas, and would read a decimal comma's 1,5GB as 15GB.
	if err != nil || n > largest || strings.Contains(text, ",") {
		return errors.New("write a size such as 100KB or 1.5GiB")
	}
	*b = byteSize(n)
	return nil
}

// movesFlag is --moves.
type movesFlag struct{ ignore *bool }

func (movesFlag) Type() string { return "detect|ignore" }

func (m movesFlag) String() string {
	if *m.ignore {
		return "ignore"
	}
	return "detect"
}

func (m movesFlag) Set(text string) error {
	if text != "detect" && text != "ignore" {
		return errors.New("choose detect or ignore")
	}
	*m.ignore = text == "ignore"
	return nil
}

// cookieFilter is a flag of the form VALUE[/MASK].
type cookieFilter struct{ value, mask *uint64 }

func (cookieFilter) Type() string { return "VALUE[/MASK]" }

func (c cookieFilter) String() string {
	if *c.mask == 0 {
		return ""
	}
	return fmt.Sprintf("%#x/%#x", *c.value, *c.mask)
}

func (c cookieFilter) Set(text string) error {
	valueText, maskText, masked := strings.Cut(text, "/")
	value, err := strconv.ParseUint(valueText, 0, 64)
	mask := uint64(math.MaxUint64)
	if err == nil && masked && maskText != "-1" { // ovs-ofctl's way to write all ones
		mask, err = strconv.ParseUint(maskText, 0, 64)
	}
	if err != nil || mask == 0 {
		return errors.New("write a cookie and a non-zero mask, such as 0x10/0xf0")
	}
	*c.value, *c.mask = value, mask
	return nil
}
