package descriptor

import (
	"crypto/hmac"
	"crypto/sha512"
	"encoding/hex"
	"slices"
	"strings"
	"sync"
	"unicode"

	bip39 "github.com/blinklabs-io/go-bip39"
	"github.com/blinklabs-io/go-bip39/wordlists"
	"golang.org/x/text/unicode/norm"
)

// How many words a seed phrase has.
const (
	shortestSeed = 12
	longestSeed  = 24
)

// A wordList gives each word of one of BIP39's lists its number.
type wordList map[string]int

var seedWordLists = sync.OnceValue(func() []wordList {
	var lists []wordList
	for _, words := range [][]string{
		wordlists.English, wordlists.Spanish, wordlists.French, wordlists.Italian, wordlists.Czech,
		wordlists.Japanese, wordlists.Korean, wordlists.ChineseSimplified, wordlists.ChineseTraditional,
	} {
		list := make(wordList, len(words))
		for number, word := range words {
			list[norm.NFKD.String(word)] = number
		}
		lists = append(lists, list)
	}
	return lists
})

func isWordRune(r rune) bool { return unicode.IsLetter(r) || unicode.IsMark(r) }

// holdsSeed reports whether some words in a row are a seed phrase, whatever
// numbers and punctuation stand between them.
func holdsSeed(text string) bool {
	folded := strings.ToLower(norm.NFKD.String(text))
	words := strings.FieldsFunc(folded, func(r rune) bool { return !isWordRune(r) })
	if len(words) < shortestSeed {
		return false
	}
	for _, list := range seedWordLists() {
		runStart := 0
		for i, word := range words {
			if _, listed := list[word]; !listed {
				runStart = i + 1
			} else if list.endsInSeed(words[runStart : i+1]) {
				return true
			}
		}
	}
	return false
}

// endsInSeed reports whether the last words of run, which are all on the list, are a seed phrase.
func (list wordList) endsInSeed(run []string) bool {
	for length := shortestSeed; length <= min(len(run), longestSeed); length++ {
		phrase := run[len(run)-length:]
		if list.isBIP39Seed(phrase) || isElectrumSeed(phrase) || isLongSeed(phrase) {
			return true
		}
	}
	return false
}

// isBIP39Seed checks the checksum. The library knows one language at a time, and
// the checksum covers only the words' numbers, so the phrase is translated.
func (list wordList) isBIP39Seed(phrase []string) bool {
	if len(phrase)%3 != 0 {
		return false
	}
	english := make([]string, len(phrase))
	for i, word := range phrase {
		english[i] = wordlists.English[list[word]]
	}
	return bip39.IsMnemonicValid(strings.Join(english, " "))
}

// electrumVersions begin the hash of a standard, segwit or two-factor seed of Electrum's.
var electrumVersions = []string{"01", "100", "101", "102"}

// isElectrumSeed checks the version hash of a seed from Electrum 2.0 or later.
func isElectrumSeed(phrase []string) bool {
	const longestElectrumSeed = 13
	if len(phrase) > longestElectrumSeed {
		return false
	}
	// Electrum hashes no accents, and no spaces between Chinese or Japanese words.
	separator := " "
	if strings.ContainsFunc(phrase[0], func(r rune) bool { return unicode.In(r, unicode.Han, unicode.Hiragana) }) {
		separator = ""
	}
	letters := slices.DeleteFunc([]rune(strings.Join(phrase, separator)), unicode.IsMark)
	mac := hmac.New(sha512.New, []byte("Seed version"))
	mac.Write([]byte(string(letters)))
	sum := hex.EncodeToString(mac.Sum(nil))
	return slices.ContainsFunc(electrumVersions, func(version string) bool { return strings.HasPrefix(sum, version) })
}

// isLongSeed takes 24 listed words that seldom repeat for a seed with another
// checksum, such as LND's. Ordinary text has no such run.
func isLongSeed(phrase []string) bool {
	const fewestDistinct = 20
	if len(phrase) != longestSeed {
		return false
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(phrase)))
	return len(distinct) >= fewestDistinct
}
