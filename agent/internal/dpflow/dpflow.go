// Package dpflow reads the datapath flows that dpctl/dump-flows prints.
package dpflow

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Never is the Idle of a flow that no packet has hit. The packet that missed,
// and so made the flow, does not count.
const Never time.Duration = -1

// Flow is one line of a dump.
type Flow struct {
	Match   string  // as printed
	Fields  []Field // those with a bit that counts, but for the two below
	Port    string
	Recirc  uint32 // the recirculation id; 0 for a packet's first pass
	Packets uint64
	Idle    time.Duration
	Actions string
}

// Field is one term of a match: udp(src=53) has Header "udp" and Name "src", and
// ct_mark(0x1) has no Name.
type Field struct {
	Header, Name string
	// Text is as printed, with any wildcarded bits of the packet that missed, and
	// starts at Offset in the flow's Match.
	Text   string
	Offset int
	Mask   string // empty for an exact match
	Key    string // equal in two flows of one Mask if they match the same packets
}

// String returns a name such as "udp.src".
func (f Field) String() string { return strings.TrimSuffix(f.Header+"."+f.Name, ".") }

// IsHeading reports whether a line names the thread that has the flows after it.
// Each thread of the userspace datapath has flows of its own.
func IsHeading(line string) bool { return strings.HasPrefix(line, "flow-dump from ") }

// Parse reads a line into f, and reuses the room of f.Fields.
func (f *Flow) Parse(line string) error {
	if strings.HasPrefix(line, "ufid:") {
		_, line, _ = strings.Cut(line, " ")
	}
	match, rest, _ := strings.Cut(line, ", packets:")
	packets, rest, _ := strings.Cut(rest, ",")
	_, rest, _ = strings.Cut(rest, " used:")
	used, rest, _ := strings.Cut(rest, ",")
	_, actions, complete := strings.Cut(rest, " actions:")

	*f = Flow{Match: match, Fields: f.Fields[:0], Idle: Never, Actions: actions}
	var err error
	if f.Packets, err = strconv.ParseUint(packets, 10, 64); err == nil && used != "never" {
		f.Idle, err = time.ParseDuration(used)
		f.Idle = max(f.Idle, 0) // a packet may come during the dump
	}
	if err != nil || !complete {
		return fmt.Errorf("%.120q lacks packets, used or actions", line)
	}
	if err = f.parseMatch(); err != nil {
		return fmt.Errorf("%.200q: %w", match, err)
	}
	return nil
}

func (f *Flow) parseMatch() error {
	headers := make([]string, 0, 8) // of the brackets that are open
	for at, text := 0, f.Match; at < len(text); at++ {
		start := at
		for at < len(text) && !isPunctuation[text[at]] {
			at++
		}
		word := text[start:at]
		switch {
		case at == len(text):
			return fmt.Errorf("%.40q is in no header", word)
		case text[at] == '(' && word == "in_port":
			// A port's name may hold punctuation.
			length := strings.Index(text[at:]+",", "),")
			if length < 0 {
				return fmt.Errorf("%s is not closed", word)
			}
			f.Port, at = text[at+1:at+length], at+length
			continue
		case text[at] == '(':
			headers = append(headers, word)
			continue
		case len(headers) == 0 && (word != "" || text[at] != ','):
			return fmt.Errorf("%.40q is in no header", text[start:at+1])
		case word != "":
			if err := f.addField(headers[len(headers)-1], word, at); err != nil {
				return err
			}
		}
		if text[at] == ')' {
			headers = headers[:len(headers)-1]
		}
	}
	if len(headers) > 0 || f.Match == "" {
		return fmt.Errorf("the match ends early, in %q", headers)
	}
	return nil
}

var isPunctuation = [256]bool{'(': true, ')': true, '{': true, '}': true, ',': true}

// addField adds the term that ends at offset end.
func (f *Flow) addField(header, term string, end int) error {
	name, text, named := strings.Cut(term, "=")
	if !named {
		name, text = "", term
	}
	if header == "recirc_id" {
		id, err := strconv.ParseUint(text, 0, 32)
		f.Recirc = uint32(id)
		return err
	}
	field := Field{Header: header, Name: name, Text: text, Offset: end - len(text), Key: text}
	if value, mask, masked := strings.Cut(text, "/"); masked {
		key, counts, err := applyMask(value, mask)
		if err != nil || !counts {
			return err
		}
		field.Mask, field.Key = mask, key
	}
	f.Fields = append(f.Fields, field)
	return nil
}

// Traceable returns a match in a form that ofproto/trace reads rightly. Some
// releases leave out a wildcarded Ethernet header, and then take the packet to have none.
func Traceable(match string) string {
	return strings.Replace(match, "packet_type(ns=0,id=0),eth_type(", "packet_type(ns=0,id=0),eth(),eth_type(", 1)
}

// SplitActions returns the text of the actions, less the ids in recirc(ID), and those ids.
func (f *Flow) SplitActions() (text string, ids []uint32) {
	for rest := f.Actions; ; {
		before, after, found := strings.Cut(rest, "recirc(")
		if text += before; !found {
			return text, ids
		}
		var number string
		number, rest, _ = strings.Cut(after, ")")
		if id, err := strconv.ParseUint(number, 0, 32); err == nil {
			ids = append(ids, uint32(id))
		}
		text += "recirc"
	}
}
