// Package token keeps the API's named tokens, which outlast restarts.
//
// A token is random, so one round of SHA-256 hides it. Only that hash is stored,
// among the records that backups carry.
package token

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// prefix begins every token, so that a person or a scanner can tell what it is.
const prefix = "spv_"

// PageName is shared by the tokens that open status pages hold.
const PageName = "status-page"

// maxPageTokens is how many of those stay valid. Each newer one revokes the oldest.
const maxPageTokens = 100

var collection = store.UserCollection("tokens")

// revocations has an empty item under the ID of each revoked token. A restore only adds
// items, so a token stays revoked whichever of the two sides knows of that.
var revocations = store.UserCollection("revoked-tokens")

var validName = lazy.Regexp(`^[\pL\pN][\pL\pN._-]{0,39}$`)

// A Token is what may be shown of a token.
type Token struct {
	Name    string    `json:"name"`
	Scope   Scope     `json:"scope"`
	Created time.Time `json:"created"`
}

// An Issued token has its secret, which cannot be had again.
type Issued struct {
	Secret string `json:"token"`
	Token
}

// A record is a stored token, under its ID. A revoked one is kept, for [Store.Hash].
type record struct {
	Token
	Hash    []byte `json:"sha256"`
	Revoked bool   `json:"-"`
}

func hashOf(secret string) []byte {
	hash := sha256.Sum256([]byte(secret))
	return hash[:]
}

// ID returns the start of a secret's hash, which names it and gives nothing away.
func ID(secret string) string { return idOfHash(hashOf(secret)) }

func idOfHash(hash []byte) string { return hex.EncodeToString(hash[:8]) }

// A Store is the tokens of one node. It is safe for concurrent use.
type Store struct{ engine *node.Node }

// StoreOf returns the tokens of a *spvnode.Node.
func StoreOf(public node.Holder) Store { return Store{engine: node.Of(public)} }

// CheckName refuses what cannot be the name of a new token.
func CheckName(name string) error {
	if !validName().MatchString(name) {
		return errors.New("a token's name has up to 40 letters, digits, dots, dashes and underscores, " +
			"and begins with a letter or a digit")
	}
	if name == PageName {
		return fmt.Errorf("the name %s is kept for the tokens of open status pages: choose another", PageName)
	}
	return nil
}

// NewToken makes a token, under a name that no valid token has.
func (s Store) NewToken(name string, scope Scope) (Issued, error) {
	if err := cmp.Or(CheckName(name), scope.Check()); err != nil {
		return Issued{}, node.Invalid(err)
	}
	return node.UpdateLazily(s.engine, func(state *node.State, b *store.Batch) (Issued, error) {
		namesakes, err := validNamed(state, name)
		if err != nil {
			return Issued{}, err
		}
		if len(namesakes) > 0 {
			return Issued{}, node.Invalid(fmt.Errorf("there is a token named %s: revoke it, or choose another name", name))
		}
		return issue(b, name, scope)
	})
}

// NewPageToken makes a token for one open status page.
func (s Store) NewPageToken() (Issued, error) {
	return node.UpdateLazily(s.engine, func(state *node.State, b *store.Batch) (Issued, error) {
		pages, err := validNamed(state, PageName)
		if err != nil {
			return Issued{}, err
		}
		excess := max(len(pages)+1-maxPageTokens, 0)
		revoke(b, pages[:excess])
		return issue(b, PageName, Orders)
	})
}

// Tokens lists the valid tokens, oldest first. The first of the status pages' tokens
// stands for all of them.
func (s Store) Tokens() ([]Token, error) {
	records, err := node.Read(s.engine, validRecords)
	if err != nil {
		return nil, err
	}
	tokens := []Token{}
	hasPage := false
	for _, r := range records {
		if r.Name == PageName && hasPage {
			continue
		}
		hasPage = hasPage || r.Name == PageName
		tokens = append(tokens, r.Token)
	}
	return tokens, nil
}

// RevokeToken ends every token of that name. A restore can leave more than one.
func (s Store) RevokeToken(name string) error {
	return s.engine.UpdateLazily(func(state *node.State, b *store.Batch) error {
		records, err := validNamed(state, name)
		if err != nil {
			return err
		}
		if len(records) == 0 {
			// The name is not repeated, as it may be a token given by mistake.
			return node.NotFound(errors.New("no token has that name: `spvnode token list` shows the names"))
		}
		revoke(b, records)
		return nil
	})
}

// Find returns the valid token that has this secret, or nil.
func (s Store) Find(secret string) (*Token, error) {
	if !strings.HasPrefix(secret, prefix) {
		return nil, nil
	}
	r, err := s.record(ID(secret))
	if r == nil || r.Revoked || subtle.ConstantTimeCompare(r.Hash, hashOf(secret)) != 1 {
		return nil, err
	}
	return &r.Token, nil
}

// Hash returns the SHA-256 of the token with that ID, valid or revoked, or nil. Only
// this store and the token's holder know it, so the daemon can prove itself with it.
func (s Store) Hash(id string) ([]byte, error) {
	r, err := s.record(id)
	if r == nil {
		return nil, err
	}
	return r.Hash, nil
}

func (s Store) record(id string) (*record, error) {
	return node.Read(s.engine, func(state *node.State) (*record, error) {
		value, err := state.Store.Get(collection, id)
		if value == nil || err != nil {
			return nil, err
		}
		return decode(state, value)
	})
}

// decode returns nil for what is no token. A backup can hold anything.
func decode(state *node.State, value []byte) (*record, error) {
	var r record
	isToken := json.Unmarshal(value, &r) == nil && len(r.Hash) == sha256.Size
	if !isToken {
		return nil, nil
	}
	revocation, err := state.Store.Get(revocations, idOfHash(r.Hash))
	if err != nil {
		return nil, err
	}
	r.Revoked = revocation != nil
	return &r, nil
}

// validRecords returns the oldest first.
func validRecords(state *node.State) ([]record, error) {
	var records []record
	for item, err := range state.Store.Ascend(collection, "") {
		if err != nil {
			return nil, err
		}
		r, err := decode(state, item.Value)
		if err != nil {
			return nil, err
		}
		if r != nil && !r.Revoked {
			records = append(records, *r)
		}
	}
	slices.SortFunc(records, func(a, b record) int {
		return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.Name, b.Name))
	})
	return records, nil
}

func validNamed(state *node.State, name string) ([]record, error) {
	records, err := validRecords(state)
	return slices.DeleteFunc(records, func(r record) bool { return r.Name != name }), err
}

func issue(b *store.Batch, name string, scope Scope) (Issued, error) {
	issued := Issued{
		Secret: prefix + rand.Text(),
		Token:  Token{Name: name, Scope: scope, Created: time.Now().UTC().Truncate(time.Millisecond)},
	}
	return issued, put(b, record{Token: issued.Token, Hash: hashOf(issued.Secret)})
}

func revoke(b *store.Batch, records []record) {
	for _, r := range records {
		b.Put(revocations, idOfHash(r.Hash), nil)
	}
}

func put(b *store.Batch, r record) error {
	value, err := json.Marshal(r)
	if err != nil {
		return err
	}
	b.Put(collection, idOfHash(r.Hash), value)
	return nil
}
