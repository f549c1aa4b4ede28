package textfile

import "golang.org/x/text/transform"

// lineEnds is a transformer that ends every line with LF alone.
type lineEnds struct{ transform.NopResetter }

const ctrlZ = 0x1a

func (lineEnds) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		if nDst == len(dst) {
			return nDst, nSrc, transform.ErrShortDst
		}
		c, rest := src[nSrc], src[nSrc+1:]
		if c == '\r' || c == ctrlZ {
			switch {
			case len(rest) < len("\r\n") && !atEOF:
				return nDst, nSrc, transform.ErrShortSrc
			case c == ctrlZ && len(rest) == 0:
				return nDst, len(src), nil
			case c == ctrlZ:
			case len(rest) > 0 && rest[0] == '\n', len(rest) > 1 && rest[0] == '\r' && rest[1] == '\n':
				nSrc++
				continue
			default:
				c = '\n'
			}
		}
		dst[nDst] = c
		nDst++
		nSrc++
	}
	return nDst, nSrc, nil
}
