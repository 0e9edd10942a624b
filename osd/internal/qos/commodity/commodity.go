// Package commodity is all that an application's end-point and the storage manager know of each
// other: the messages of OASIS's protocol.
package commodity

// Flow names the end-point that a message is from or for.
type Flow uint64

// Kind is something that both sides understand.
type Kind uint8

// The commodities.
const (
	Bandwidth Kind = iota
	Latency
)

// Request asks for a commodity.
type Request struct {
	Flow Flow
	Kind Kind
	// Amount is all the bytes a second that the flow wants, which gives some back if it has more;
	// or the fraction of its present latency that it wants to come down to.
	Amount float64
}

// Notice tells a flow its bytes a second, after a grant or a revocation.
type Notice struct {
	Flow      Flow
	Bandwidth float64
}
