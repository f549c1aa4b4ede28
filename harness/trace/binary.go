package trace

import (
	"bufio"
	"errors"
)

// binaryRecords are recognised only to say what to do about them. In the bytes
// that a file starts with, ? stands for any.
var binaryRecords = []struct {
	starts []string
	advice string
}{
	{
		[]string{"\x0c\xa5\x01\x00", "\x0c\xa5\x02\x00", "\xa5\x0c\x00"},
		"the file is in nfdump's own format: pipe in the output of nfdump -o csv -r FILE",
	},
	{
		[]string{"\x83\x10\x00\x20", "\x85\x10\x00\x20"},
		"the file is in Argus's own format: pipe in the output of ra -n -u -c , -s +dur +spkts +dpkts -r FILE",
	},
	{
		// Version 10, and after the header a set of templates.
		[]string{"\x00\x0a??????????????\x00\x02", "\x00\x0a??????????????\x00\x03"},
		"the file holds IPFIX messages: have a collector, such as nfcapd, GoFlow2 or ipfixcol2, write them as CSV or JSON",
	},
	{[]string{"\xcf\x10\x01\x03", "\xcf\x10\x02\x03"}, "the file is in the format of flow-tools: pipe in the output of flow-export -f2 < FILE"},
	{[]string{"\xde\xad\xbe\xef???\x10"}, "the file is in SiLK's own format: pipe in the output of rwcut FILE"},
	{[]string{"PAR1\x15", "SQLite format 3\x00"}, "the file is a Parquet or SQLite table: export it as CSV or JSON"},
}

func refuseBinaryRecords(r *bufio.Reader) error {
	for _, format := range binaryRecords {
		for _, start := range format.starts {
			if startsWith(r, start) {
				return errors.New(format.advice)
			}
		}
	}
	return nil
}

func startsWith(r *bufio.Reader, pattern string) bool {
	head, _ := r.Peek(len(pattern)) // an error shows again in reading
	for i, b := range head {
		if pattern[i] != '?' && pattern[i] != b {
			return false
		}
	}
	return len(head) == len(pattern)
}
