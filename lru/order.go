package lru

// order keeps files by their last use. It holds no pointers, so a million files
// cost the garbage collector nothing.
type order struct {
	at    map[ID]int32
	links []link // links[0] joins the two ends: its newer is the oldest file
	free  int32  // a chain of unused links, through newer; 0 ends it
}

type link struct {
	id           ID
	size         int64
	lastUse      int64 // Unix nanoseconds
	older, newer int32
}

func newOrder() order { return order{at: map[ID]int32{}, links: make([]link, 1)} }

func (o *order) len() int { return len(o.at) }

// find returns nil for an unknown file. The link is valid until the next add.
func (o *order) find(id ID) *link {
	if i, ok := o.at[id]; ok {
		return &o.links[i]
	}
	return nil
}

// oldest returns nil if there are no files.
func (o *order) oldest() *link {
	if i := o.links[0].newer; i != 0 {
		return &o.links[i]
	}
	return nil
}

func (o *order) addNewest(id ID) *link { return o.addAfter(id, o.links[0].older) }
func (o *order) addOldest(id ID) *link { return o.addAfter(id, 0) }

func (o *order) addAfter(id ID, older int32) *link {
	i := o.free
	if i == 0 {
		i = int32(len(o.links))
		o.links = append(o.links, link{})
	}
	o.free = o.links[i].newer
	o.links[i] = link{id: id}
	o.at[id] = i
	o.attach(i, older)
	return &o.links[i]
}

// renew makes a file the newest, and returns nil if it is unknown.
func (o *order) renew(id ID) *link {
	i, ok := o.at[id]
	if !ok {
		return nil
	}
	o.detach(i)
	o.attach(i, o.links[0].older)
	return &o.links[i]
}

func (o *order) remove(id ID) {
	i := o.at[id]
	o.detach(i)
	delete(o.at, id)
	o.links[i].newer, o.free = o.free, i
}

func (o *order) attach(i, older int32) {
	newer := o.links[older].newer
	o.links[i].older, o.links[i].newer = older, newer
	o.links[older].newer, o.links[newer].older = i, i
}

func (o *order) detach(i int32) {
	l := &o.links[i]
	o.links[l.older].newer, o.links[l.newer].older = l.newer, l.older
}
