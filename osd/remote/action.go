package remote

import (
	"fmt"
	"math"

	"github.com/fxamacker/cbor/v2"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/internal/iscsi"
	"github.com/osdfs/osdfs/osd/internal/scsi"
)

// firstAction starts the vendor-specific ones. The data out of each is one item of CBOR, and so is
// its data in, or else the whole text of its error.
const firstAction scsi.Action = 0x8F80

// Names and values are any bytes, which CBOR's text cannot be. Neither call can fail.
var (
	encoding, _  = cbor.EncOptions{String: cbor.StringToByteString, Time: cbor.TimeRFC3339NanoUTC}.EncMode()
	questions, _ = cbor.DecOptions{ByteStringToString: cbor.ByteStringToStringAllowed, ByteStringToTime: cbor.ByteStringToTimeAllowed}.DecMode()
	answers, _   = cbor.DecOptions{ByteStringToString: cbor.ByteStringToStringAllowed, ByteStringToTime: cbor.ByteStringToTimeAllowed, MaxArrayElements: math.MaxInt32}.DecMode()
)

// actions is the target's side of each.
var actions = map[scsi.Action]func(*request) ([]byte, error){}

// action is one that asks a Q about the object in its CDB, and is answered an A.
type action[Q, A any] struct {
	code scsi.Action
	need need
}

// none is the question or the answer of an action that has none.
type none struct{}

// other is in each question that names a second object, which the key must allow as it does the first.
type other struct{ Other osd.ID }

func (o other) second() osd.ID { return o.Other }

func define[Q, A any](code scsi.Action, n need, serve func(r *request, q Q) (A, error)) action[Q, A] {
	if actions[code] != nil {
		panic(fmt.Sprintf("the action %x is defined twice", code))
	}
	actions[code] = func(r *request) ([]byte, error) {
		var q Q
		if err := questions.Unmarshal(r.out, &q); err != nil && len(r.out) > 0 {
			return nil, fmt.Errorf("%w: %s", osd.ErrInvalid, err.Error())
		}
		err := r.allow(r.id, n)
		if names, ok := any(q).(interface{ second() osd.ID }); ok && err == nil {
			err = r.allow(names.second(), n)
		}
		if err != nil {
			return nil, err
		}
		a, err := serve(r, q)
		if err != nil {
			return nil, err
		}
		return encoding.Marshal(a)
	}
	return action[Q, A]{code, n}
}

// command defines one without an answer.
func command[Q any](code scsi.Action, n need, serve func(r *request, q Q) error) action[Q, none] {
	return define(code, n, func(r *request, q Q) (none, error) { return none{}, serve(r, q) })
}

// ask is the initiator's side.
func (a action[Q, A]) ask(c *Client, id osd.ID, q Q) (A, error) { return a.askWith(c, call{id: id}, q) }

// tell is ask for one who wants no answer.
func (a action[Q, A]) tell(c *Client, id osd.ID, q Q) error {
	_, err := a.ask(c, id, q)
	return err
}

func (a action[Q, A]) askWith(c *Client, how call, q Q) (answer A, err error) {
	if how.out, err = encoding.Marshal(q); err != nil {
		return answer, err
	}
	how.cdb, how.inLength, how.changes = how.newCDB(a.code), iscsi.MaxTransfer, a.need&changes != 0
	data, err := c.do(&how)
	if err == nil {
		err = answers.Unmarshal(data, &answer)
	}
	return answer, err
}

// user is an osd.User as it travels.
type user struct {
	UID    uint32
	Groups []uint32
}

func sent(u osd.User) user {
	if u.UID == 0 || u.Groups == nil {
		return user{UID: u.UID}
	}
	return user{u.UID, u.Groups()}
}

func (u user) received() osd.User {
	return osd.User{UID: u.UID, Groups: func() []uint32 { return u.Groups }}
}
