package update

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"mapbr/internal/control/history"
)

const pageSize = 4096

func (r *rig) storePath() string { return filepath.Join(r.state, "history.db") }

func (r *rig) requireRefusal(cause string) {
	r.t.Helper()
	before := bindingsOf(r.Config())
	err := r.tryBind(99, 99)
	require.ErrorContains(r.t, err, cause)
	require.ErrorAs(r.t, err, new(*history.Error))
	require.ErrorContains(r.t, r.Status().Failure, cause)
	r.requireBound(before)
}

var damages = map[string]func(whole []byte) []byte{
	"empty":       func([]byte) []byte { return nil },
	"cut short":   func(whole []byte) []byte { return whole[:3*pageSize] },
	"overwritten": func(whole []byte) []byte { return bytes.Repeat([]byte("junk"), len(whole)/4) },
	"zeroed":      func(whole []byte) []byte { clear(whole[2*pageSize:]); return whole },
}

func (r *rig) damage(how func([]byte) []byte) {
	whole, err := os.ReadFile(r.storePath())
	require.NoError(r.t, err)
	require.NoError(r.t, os.WriteFile(r.storePath(), how(whole), 0o600))
}

func TestAStoreThatIsDamagedWhileOpenRefusesChanges(t *testing.T) {
	for name, how := range damages {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "", 1)
			r.bind(2, 2)
			r.damage(how)
			r.requireRefusal("the store is damaged")
			r.requireRefusal("the store is damaged")
			r.writeBindings(map[int]int{1: 1, 3: 3})
			_, err := r.reload(Reload{Force: true})
			require.ErrorContains(t, err, "the store is damaged")
			require.NoError(t, r.RecordDrain(true))

			// With the file moved away, a new history begins with all that was acknowledged.
			require.NoError(t, os.Rename(r.storePath(), r.storePath()+".damaged"))
			r.bind(4, 4)
			require.NoError(t, r.Status().Failure)
			r.write("mapbr.toml", "mgmt.state = 'state'\nbroken")
			r.crash(true)
			r.requireBound(map[int]int{1: 1, 2: 2, 4: 4})
		})
	}
}

func TestADamagedStoreDoesNotStopTheStart(t *testing.T) {
	for name, how := range damages {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "", 1)
			r.bind(2, 2)
			r.Close(nil)
			r.damage(how)
			require.NoError(t, r.start(true))
			r.requireBound(map[int]int{1: 1})
			require.ErrorContains(t, r.Status().Failure, "the store is damaged")
			r.requireRefusal("the store is damaged")
		})
	}
}

func TestAStoreThatIsReplacedWhileOpenRefusesChanges(t *testing.T) {
	r := newRig(t, "", 1)
	copied, err := os.ReadFile(r.storePath())
	require.NoError(t, err)
	require.NoError(t, os.Remove(r.storePath()))
	require.NoError(t, os.WriteFile(r.storePath(), copied, 0o600))
	r.requireRefusal("removed or replaced")
}

func TestAnOlderCopyDoesNotAnswerForWhatItMissed(t *testing.T) {
	for _, whileOpen := range []bool{false, true} {
		r := newRig(t, "", 1)
		ask := func(at time.Time) (history.Answer, error) {
			return r.history().Lookup("198.51.100.1", history.Moment{Time: at}, time.Now())
		}
		early := time.Now()
		r.bind(2, 2)
		copied, err := os.ReadFile(r.storePath())
		require.NoError(t, err)
		r.bind(1, 11)
		missed := time.Now()
		if whileOpen {
			r.damage(damages["overwritten"])
			r.requireRefusal("the store is damaged")
		} else {
			r.Close(nil)
			r.damage(damages["overwritten"])
			require.NoError(t, r.start(true))
		}
		r.Close(nil)
		require.NoError(t, os.WriteFile(r.storePath(), copied, 0o600))
		require.NoError(t, r.start(true))
		r.restart()

		_, err = ask(missed)
		require.ErrorContains(t, err, "left a gap after revision 2")
		for at, revision := range map[time.Time]uint64{early: 1, time.Now(): 3} {
			answer, err := ask(at)
			require.NoError(t, err)
			assert.Equal(t, revision, answer.Revision)
		}
	}
}

// Damage in any one page gives the right answer or an error, and never a crash or a wrong answer.
func TestDamageInAnyPageIsHarmlessOrReported(t *testing.T) {
	r := newRig(t, "", 1)
	want := map[int]int{1: 1}
	for host := 2; host < 80; host++ {
		r.bind(host, host)
		want[host] = host
	}
	r.Close(nil)
	whole, err := os.ReadFile(r.storePath())
	require.NoError(t, err)
	random, reported := rand.NewChaCha8([32]byte{}), 0
	for page := 2; page < len(bytes.TrimRight(whole, "\x00"))/pageSize+1; page++ {
		for _, part := range [][2]int{{0, pageSize}, {16, 64}, {pageSize / 4, pageSize / 3}} {
			spoilt := bytes.Clone(whole)
			_, _ = random.Read(spoilt[page*pageSize:][part[0]:part[1]])
			require.NoError(t, os.Remove(r.storePath()))
			require.NoError(t, os.WriteFile(r.storePath(), spoilt, 0o600))
			require.NoError(t, r.start(true))
			if r.Status().Failure != nil {
				reported++
			} else {
				r.requireBound(want)
				if answer, err := r.history().Lookup("198.51.100.9", history.Moment{Revision: 40}, time.Now()); err == nil {
					assert.Equal(t, 9, ceNumber(answer.IPv6Address))
				}
				_ = r.tryBind(99, 99) // it may find the damage
			}
			r.Close(nil)
		}
	}
	assert.Positive(t, reported)
}
