package roster

// maxTold bounds the memory spent on not repeating ourselves.
const maxTold = 1024

// Notices collects what to tell the user, each thing once.
type Notices struct {
	told  map[string]bool
	fresh []string
}

// Add tells the user something, unless it was told already.
func (n *Notices) Add(text string) {
	if n.told[text] {
		return
	}
	if n.told == nil || len(n.told) >= maxTold {
		n.told = make(map[string]bool)
	}
	n.told[text], n.fresh = true, append(n.fresh, text)
}

// Take returns the notices since the last call.
func (n *Notices) Take() (fresh []string) {
	fresh, n.fresh = n.fresh, nil
	return fresh
}
