package openflow

// The ONF extensions that bring messages of OpenFlow 1.4 to 1.3.
const (
	experimenterONF  = 0x4f4e4600
	onfRoleStatus    = 1911
	onfBundleControl = 2300
	onfBundleAdd     = 2301
)

// BundleOp is a step in the life of a bundle.
type BundleOp uint16

// Bundle requests, each followed by its reply.
const (
	BundleOpen BundleOp = iota
	BundleOpened
	BundleClose
	BundleClosed
	BundleCommit
	BundleCommitted
	BundleDiscard
	BundleDiscarded
)

// Flags of a bundle. Every message of one bundle must carry the same.
const (
	BundleAtomic uint16 = 1 << iota
	BundleOrdered
)

// BundleControl opens, closes, commits or discards a bundle, or confirms that.
type BundleControl struct {
	ID    uint32
	Op    BundleOp
	Flags uint16
}

func (b BundleControl) encode(e *encoder) {
	e.onfHeader(TypeBundleControl, onfBundleControl)
	e.u32(b.ID)
	e.u16(uint16(b.Op))
	e.u16(b.Flags)
}

// ParseBundleControl parses a bundle control message.
func ParseBundleControl(m Message) (BundleControl, error) {
	return decode(m, TypeBundleControl, "bundle control", func(d decoder) BundleControl {
		d.onfHeader(m)
		return BundleControl{ID: d.u32(), Op: BundleOp(d.u16()), Flags: d.u16()}
	})
}

// BundleAdd puts a message into an open bundle.
type BundleAdd struct {
	ID    uint32
	Flags uint16
	Body  Body // gets the transaction id of the outer message
}

func (b BundleAdd) encode(e *encoder) {
	e.onfHeader(TypeBundleAdd, onfBundleAdd)
	e.u32(b.ID)
	e.pad(2)
	e.u16(b.Flags)
	e.message(b.Body)
}

// Bundled is a parsed BundleAdd.
type Bundled struct {
	ID      uint32
	Flags   uint16
	Message Message // part of the outer message, so that it can be edited in place
}

// ParseBundleAdd parses a bundle add message.
func ParseBundleAdd(m Message) (Bundled, error) {
	return decode(m, TypeBundleAdd, "bundle add", func(d decoder) Bundled {
		d.onfHeader(m)
		b := Bundled{ID: d.u32()}
		d.skip(2)
		b.Flags = d.u16()
		if len(d.buf) < HeaderLen || be.Uint16(d.buf[2:]) < HeaderLen {
			d.fail("no message inside")
			return b
		}
		b.Message = d.bytes(int(be.Uint16(d.buf[2:])))
		return b
	})
}

func (e *encoder) onfHeader(t Type, onfType uint32) {
	if e.version != Version13 {
		e.header(t)
		return
	}
	e.header(TypeExperimenter)
	e.u32(experimenterONF)
	e.u32(onfType)
}

func (d *decoder) onfHeader(m Message) {
	if Type(m[1]) == TypeExperimenter {
		d.skip(8)
	}
}
