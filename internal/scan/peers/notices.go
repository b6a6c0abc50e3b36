package peers

import "fmt"

// maxTold bounds the memory spent on not repeating ourselves.
const maxTold = 1024

// Notices collects what to tell the user, each thing once.
type Notices struct {
	told   map[string]bool
	untold []string
}

// Add tells the user something, unless it was told already.
func (n *Notices) Add(text string) {
	if n.told[text] {
		return
	}
	if n.told == nil || len(n.told) >= maxTold {
		n.told = make(map[string]bool)
	}
	n.told[text] = true
	n.untold = append(n.untold, text)
}

// Addf is [Notices.Add] with a format.
func (n *Notices) Addf(format string, args ...any) { n.Add(fmt.Sprintf(format, args...)) }

// Take returns the notices since the last call.
func (n *Notices) Take() []string {
	untold := n.untold
	n.untold = nil
	return untold
}
