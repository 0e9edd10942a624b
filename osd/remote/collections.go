package remote

import "github.com/osdfs/osdfs/osd"

type renaming struct{ From, To string }

var (
	makeCollection = define(0x8FB0, changes, func(r *request, q making) (osd.Stat, error) {
		return r.store.MakeCollection(r.id.Partition, q.Name, q.Template)
	})
	lookupCollection = define(0x8FB1, 0, func(r *request, name string) (osd.Stat, error) { return r.store.LookupCollection(r.id.Partition, name) })
	readCollections  = define(0x8FB2, 0, func(r *request, q page) ([]osd.Entry, error) {
		return r.store.ReadCollections(r.id.Partition, q.After, min(q.Limit, maxListed))
	})
	renameCollection  = command(0x8FB3, changes, func(r *request, q renaming) error { return r.store.RenameCollection(r.id.Partition, q.From, q.To) })
	collectionsOf     = define(0x8FB4, 0, func(r *request, _ none) ([]osd.Entry, error) { return r.store.Collections(r.id) })
	changeCollections = command(0x8FB5, changes, func(r *request, q osd.Moves) error { return r.store.ChangeCollections(r.id, q) })
	setOnMembers      = command(0x8FB6, changes, func(r *request, q setting) error {
		return r.store.SetMemberAttributes(r.id, q.User.received(), q.Attributes...)
	})
	setNamedOnMembers = command(0x8FB7, changes, func(r *request, q setting) error {
		return r.store.SetMemberNamed(r.id, q.User.received(), q.Name, q.Value)
	})
)

// MakeCollection is the store's.
func (c *Client) MakeCollection(partition uint64, name string, template osd.Template) (osd.Stat, error) {
	return makeCollection.ask(c, osd.ID{Partition: partition}, making{name, template})
}

// LookupCollection is the store's.
func (c *Client) LookupCollection(partition uint64, name string) (osd.Stat, error) {
	return lookupCollection.ask(c, osd.ID{Partition: partition}, name)
}

// ReadCollections is the store's.
func (c *Client) ReadCollections(partition uint64, after string, limit int) ([]osd.Entry, error) {
	return c.entries(readCollections, osd.ID{Partition: partition}, after, limit)
}

// RenameCollection is the store's.
func (c *Client) RenameCollection(partition uint64, from, to string) error {
	return renameCollection.tell(c, osd.ID{Partition: partition}, renaming{from, to})
}

// Collections is the store's.
func (c *Client) Collections(id osd.ID) ([]osd.Entry, error) { return collectionsOf.ask(c, id, none{}) }

// ChangeCollections is the store's.
func (c *Client) ChangeCollections(id osd.ID, moves osd.Moves) error {
	return changeCollections.tell(c, id, moves)
}

// SetMemberAttributes is the store's.
func (c *Client) SetMemberAttributes(collection osd.ID, u osd.User, attributes ...osd.Attribute) error {
	return setOnMembers.tell(c, collection, setting{Attributes: attributes, User: sent(u)})
}

// SetMemberNamed is the store's.
func (c *Client) SetMemberNamed(collection osd.ID, u osd.User, name string, value []byte) error {
	return setNamedOnMembers.tell(c, collection, setting{Name: name, Value: value, User: sent(u)})
}
